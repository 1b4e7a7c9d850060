enable_language(CXX)

add_library(process_support STATIC child.c sample.c)
target_link_libraries(process_support PUBLIC test_support)

# process_test(NAME [SOURCE...]) makes the suite process_NAME from NAME_test.c.
function(process_test name)
  bess_test(process_${name} ${name}_test.c ${ARGN})
  target_link_libraries(test_process_${name} PRIVATE process_support)
  set_tests_properties(process_${name} PROPERTIES
    SKIP_REGULAR_EXPRESSION "cannot run here.*Failures: 0, Errors: 0")
endfunction()

process_test(mappings)
process_test(spill)
process_test(signals)
target_link_options(test_process_signals PRIVATE -Wl,--wrap=fault_serve)
process_test(fork)
target_link_options(test_process_fork PRIVATE -Wl,--wrap=flock)
add_dependencies(test_process_fork people)
process_test(address)
process_test(sandbox)
target_link_options(test_process_sandbox PRIVATE -Wl,--wrap=getpid,--wrap=sysconf)
process_test(create)
process_test(files)
process_test(threads throw.cpp)
target_compile_options(test_process_threads PRIVATE -fexceptions)
process_test(writer)
target_link_options(test_process_writer PRIVATE -Wl,--wrap=pthread_create)
add_dependencies(test_process_writer bess_command)

# The address sanitizer has its own allocator and system calls, and runs under none of these tools.
if(NOT BESS_SANITIZE)
  process_test(calls)

  add_executable(workout workout.c)
  target_link_libraries(workout PRIVATE bess::bess_static)
  add_executable(workout_thread_sanitized workout.c ${engine_sources} ${wire_dir}/wire_xdr.c)
  set_source_files_properties(${wire_dir}/wire_xdr.c PROPERTIES GENERATED ON COMPILE_OPTIONS -w)
  target_compile_options(workout_thread_sanitized PRIVATE -fsanitize=thread -Og -g1)
  target_link_libraries(workout_thread_sanitized PRIVATE -fsanitize=thread bess_environment)
  set_target_properties(workout workout_thread_sanitized PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  set_target_properties(workout_thread_sanitized PROPERTIES EXPORT_COMPILE_COMMANDS OFF)

  process_test(tools)
  target_link_libraries(test_process_tools PRIVATE network_support)
  add_dependencies(test_process_tools people workout workout_thread_sanitized)
  target_compile_definitions(test_process_tools PRIVATE
    WORKOUT="$<TARGET_FILE:workout>" WORKOUT_THREAD_SANITIZED="$<TARGET_FILE:workout_thread_sanitized>")
endif()
