add_library(dump_support STATIC menagerie.c trouble.c)
target_link_libraries(dump_support PUBLIC bess_dump test_sample)

foreach(suite round_trip input)
  bess_test(dump_${suite} ${suite}_test.c ../examples/shell.c)
  target_link_libraries(test_dump_${suite} PRIVATE dump_support)
  add_dependencies(test_dump_${suite} bess_command)
endforeach()

foreach(suite names served trouble)
  bess_test(dump_${suite} ${suite}_test.c)
  target_link_libraries(test_dump_${suite} PRIVATE dump_support network_support simulated_disk)
endforeach()
