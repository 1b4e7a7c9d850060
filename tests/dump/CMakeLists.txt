foreach(suite round_trip input)
  bess_test(dump_${suite} ${suite}_test.c ../examples/shell.c)
  add_dependencies(test_dump_${suite} bess_command)
endforeach()
target_sources(test_dump_round_trip PRIVATE menagerie.c)

bess_test(dump_trouble trouble_test.c menagerie.c)
target_link_libraries(test_dump_trouble PRIVATE bess_dump network_support simulated_disk)
