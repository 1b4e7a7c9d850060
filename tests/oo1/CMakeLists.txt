bess_test(oo1_workload workload_test.c)
target_link_libraries(test_oo1_workload PRIVATE oo1)

bess_test(oo1_stores stores_test.c)
target_link_libraries(test_oo1_stores PRIVATE oo1)

bess_test(oo1_command command_test.c reports.c ../examples/shell.c)
target_link_libraries(test_oo1_command PRIVATE PkgConfig::JANSSON m)
add_dependencies(test_oo1_command bess-oo1)

bess_test(oo1_model model_test.c)
target_link_libraries(test_oo1_model PRIVATE oo1)

bess_test(oo1_books books_test.c)
target_link_libraries(test_oo1_books PRIVATE oo1)

bess_test(oo1_study study_test.c reports.c ../examples/shell.c)
target_link_libraries(test_oo1_study PRIVATE PkgConfig::JANSSON m)
add_dependencies(test_oo1_study bess-oo1)
