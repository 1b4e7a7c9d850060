add_library(test_sample STATIC sample.c)
target_link_libraries(test_sample PUBLIC test_support bess_check)

foreach(suite check_sound)
  bess_test(${suite} ${suite}_test.c)
  target_link_libraries(test_${suite} PRIVATE test_sample)
endforeach()
