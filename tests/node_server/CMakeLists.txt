add_library(node_server_support STATIC machine.c)
target_link_libraries(node_server_support PUBLIC network_support)

foreach(suite access deaths owning sharing)
  bess_test(node_server_${suite} ${suite}_test.c)
  target_link_libraries(test_node_server_${suite} PRIVATE node_server_support)
  set_tests_properties(node_server_${suite} PROPERTIES
    SKIP_REGULAR_EXPRESSION "cannot run here.*Failures: 0, Errors: 0")
endforeach()
