add_library(forwards_support STATIC shop.c)
target_link_libraries(forwards_support PUBLIC network_support)

foreach(suite calls check oids random windows)
  bess_test(forwards_${suite} ${suite}_test.c)
  target_link_libraries(test_forwards_${suite} PRIVATE forwards_support)
endforeach()
