# Each X_test.c is one target. With BESS_FUZZ it also becomes fuzz_X, under libFuzzer; see ./run.
option(BESS_FUZZ "Build the fuzzers (needs clang)" OFF)

add_library(fuzz_driver STATIC driver.c)
target_link_libraries(fuzz_driver PUBLIC simulated_disk bess_check bess_daemon)
add_library(fuzz_rigs STATIC extras.c host.c sample.c)
target_link_libraries(fuzz_rigs PUBLIC fuzz_driver)

foreach(name keeper logs node pages server stream)
  bess_test(fuzz_${name} ${name}_test.c)
  target_link_libraries(test_fuzz_${name} PRIVATE fuzz_rigs)
  if(BESS_FUZZ)
    add_executable(fuzz_${name} ${name}_test.c libfuzzer.c ../support/spares.c ../support/support.c)
    target_compile_definitions(fuzz_${name} PRIVATE main=suite_main) # libFuzzer brings its own
    target_link_libraries(fuzz_${name} PRIVATE fuzz_rigs)
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer
      -Wl,--wrap=_ck_assert_failed,--wrap=memory_alloc,--wrap=memory_free)
  endif()
endforeach()

# Tracing these would take most of the time, and tell the fuzzer nothing.
if(BESS_FUZZ)
  target_sources(fuzz_pages PRIVATE pages_mutator.c)
  # Nearly all comparisons of 8 bytes there are UBSan's own, and tracing them took a quarter of the time.
  target_link_options(fuzz_pages PRIVATE -Wl,--wrap=__sanitizer_cov_trace_cmp8,--wrap=__sanitizer_cov_trace_const_cmp8)
  target_link_options(fuzz_logs PRIVATE -Wl,--wrap=__sanitizer_cov_trace_const_cmp8)
  set_source_files_properties(libfuzzer.c pages_mutator.c PROPERTIES COMPILE_OPTIONS -fno-sanitize=all)
  target_compile_options(simulated_disk PRIVATE -fno-sanitize=fuzzer-no-link)
  target_compile_options(fuzz_rigs PRIVATE -fno-sanitize=fuzzer-no-link)
  set_source_files_properties(../support/spares.c PROPERTIES COMPILE_OPTIONS -fno-sanitize=fuzzer-no-link)
  set_source_files_properties(${PROJECT_SOURCE_DIR}/bess/base/checksum.c
    ${PROJECT_SOURCE_DIR}/bess/base/checksum_avx2.c ${PROJECT_SOURCE_DIR}/bess/format/diff.c
    DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTIES COMPILE_OPTIONS "-fno-sanitize=fuzzer-no-link,undefined;-O2")
endif()
