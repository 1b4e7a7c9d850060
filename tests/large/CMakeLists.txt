add_library(large_support STATIC text.c)
target_link_libraries(large_support PUBLIC node_server_support simulated_disk)

foreach(suite calls check costs crash network random)
  bess_test(large_${suite} ${suite}_test.c)
  target_link_libraries(test_large_${suite} PRIVATE large_support)
endforeach()
