foreach(suite crashes decisions fences mirror moves server)
  bess_test(homes_${suite} ${suite}_test.c puppet.c)
  target_link_libraries(test_homes_${suite} PRIVATE network_support)
endforeach()
target_sources(test_homes_mirror PRIVATE ../network/held_syncs.c)
target_link_options(test_homes_moves PRIVATE
  -Wl,--wrap=checkpoint_analyse,--wrap=checkpoint_take,--wrap=share_checkpoint,--wrap=share_next)
foreach(part command node output progress serve stand_ins)
  target_sources(test_homes_decisions PRIVATE ${PROJECT_SOURCE_DIR}/client/command/${part}.c)
endforeach()
target_link_libraries(test_homes_decisions PRIVATE bess_daemon bess_node_server PkgConfig::JANSSON)
target_link_options(test_homes_decisions PRIVATE
  -Wl,--wrap=home_decide,--wrap=home_frame,--wrap=home_take_over,--wrap=log_make_room)
