pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)

add_compile_options(-O1 -g1) # they wait for the engine, and this halves the time to build them

add_library(test_support STATIC support/support.c)
target_link_libraries(test_support PUBLIC bess_engine PkgConfig::CHECK)
target_compile_definitions(test_support PUBLIC
  BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# bess_test(NAME SOURCE...) makes the program test_NAME and the CTest test NAME.
function(bess_test name)
  add_executable(test_${name} ${ARGN})
  target_link_libraries(test_${name} PRIVATE test_support)
  set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  add_test(NAME ${name} COMMAND test_${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endfunction()

file(GLOB subjects CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(subject ${subjects})
  get_filename_component(folder ${subject} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
