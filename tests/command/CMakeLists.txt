add_library(test_sample STATIC sample.c plant.c invoke.c)
target_link_libraries(test_sample PUBLIC test_support bess_check PkgConfig::JANSSON)

foreach(suite check_sound check_space check_trees check_nonsense command command_log)
  bess_test(${suite} ${suite}_test.c)
  target_link_libraries(test_${suite} PRIVATE test_sample)
endforeach()
add_dependencies(test_command bess_command)
add_dependencies(test_command_log bess_command)

# A sanitized library links only into a sanitized program, which is not what users install.
if(NOT BESS_SANITIZE)
  add_test(NAME install COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/install_test.sh
    ${CMAKE_COMMAND} ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR} ${CMAKE_INSTALL_LIBDIR} ${CMAKE_GENERATOR})
  set_tests_properties(install PROPERTIES TIMEOUT 600 ENVIRONMENT CC=${CMAKE_C_COMPILER})
endif()
