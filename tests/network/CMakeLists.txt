add_library(network_support STATIC actor.c bank.c both.c job.c pair.c raw.c served.c shelf.c)
target_link_libraries(network_support PUBLIC test_sample process_support)

add_library(held_syncs MODULE held_syncs.c)
target_compile_options(held_syncs PRIVATE -fno-sanitize=all)
target_link_options(held_syncs PRIVATE -fno-sanitize=all)
target_compile_definitions(network_support PRIVATE HELD_SYNCS="$<TARGET_FILE:held_syncs>")
add_dependencies(network_support bess_command held_syncs)

foreach(suite absence attach away crashes forking keys long_log objects objects_random opening overlap peers scan
    shared_log sharing threads_random waiting)
  bess_test(network_${suite} ${suite}_test.c)
  target_link_libraries(test_network_${suite} PRIVATE network_support)
endforeach()
target_link_options(test_network_keys PRIVATE
  -Wl,--wrap=fault_serve,--wrap=SSL_read,--wrap=SSL_write,--wrap=SSL_do_handshake)
target_link_options(test_network_long_log PRIVATE -Wl,--wrap=file_read)
target_link_options(test_network_forking PRIVATE -Wl,--wrap=close)
target_sources(test_network_overlap PRIVATE held_syncs.c)
