add_library(node_server_support STATIC machine.c)
target_link_libraries(node_server_support PUBLIC network_support)

foreach(suite access batches crashes deaths owning sharing space)
  bess_test(node_server_${suite} ${suite}_test.c)
  target_link_libraries(test_node_server_${suite} PRIVATE node_server_support)
  set_tests_properties(node_server_${suite} PROPERTIES
    SKIP_REGULAR_EXPRESSION "cannot run here.*Failures: 0, Errors: 0")
endforeach()
target_sources(test_node_server_crashes PRIVATE ledgers.c)

add_library(full_disk MODULE full_disk.c)
target_compile_options(full_disk PRIVATE -fno-sanitize=all)
target_link_options(full_disk PRIVATE -fno-sanitize=all)
target_compile_definitions(test_node_server_space PRIVATE FULL_DISK="$<TARGET_FILE:full_disk>")
add_dependencies(test_node_server_space full_disk)
target_compile_definitions(test_node_server_batches PRIVATE HELD_SYNCS="$<TARGET_FILE:held_syncs>")
