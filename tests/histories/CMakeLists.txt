foreach(name mixed view)
  bess_test(histories_${name} ${name}_test.c shortage.c)
  target_link_libraries(test_histories_${name} PRIVATE simulated_disk bess_check)
  target_link_options(test_histories_${name} PRIVATE -Wl,--wrap=memory_alloc,--wrap=mprotect)
endforeach()
target_sources(test_histories_mixed PRIVATE items.c)

bess_test(histories_intents intents_test.c)

bess_test(histories_nodes nodes_test.c)
target_link_libraries(test_histories_nodes PRIVATE network_support)
target_link_options(test_histories_nodes PRIVATE -Wl,--wrap=memory_alloc,--wrap=pwrite)
