bess_test(examples examples_test.c shell.c)
target_link_libraries(test_examples PRIVATE bess_check)
add_dependencies(test_examples people staff packages bank bess_command)
