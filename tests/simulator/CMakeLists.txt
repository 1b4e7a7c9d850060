add_library(simulator OBJECT client.c fibers.c history.c memory.c network.c races.c script.c server.c world.c)
target_link_libraries(simulator PUBLIC simulated_disk bess_daemon)
target_link_options(simulator PUBLIC -Wl,--wrap=memory_alloc,--wrap=memory_free)

bess_test(simulator_random random_test.c)
target_link_libraries(test_simulator_random PRIVATE simulator)
add_test(NAME simulator_random_more COMMAND test_simulator_random)
set_tests_properties(simulator_random_more PROPERTIES TIMEOUT 600 ENVIRONMENT BESS_PART=1)

add_library(simulator_scenarios OBJECT scenario_test.c)
target_link_libraries(simulator_scenarios PUBLIC test_support)
bess_test(simulator_scenario)
target_link_libraries(test_simulator_scenario PRIVATE simulator simulator_scenarios)

if(BESS_SANITIZE)
  return()
endif()

# Breaks a rule in a copy of one source file, which is linked ahead of the engine. The test passes if the
# scenario whose name begins with `scenario` then reports a violation.
function(break_rule name scenario source kept broken)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${source})
  file(READ ${PROJECT_SOURCE_DIR}/${source} text)
  string(FIND "${text}" "${kept}" first)
  string(FIND "${text}" "${kept}" last REVERSE)
  if(first EQUAL -1 OR NOT first EQUAL last)
    message(FATAL_ERROR "${source} must have \"${kept}\" exactly once; bring the test ${name} up to date")
  endif()
  string(REPLACE "${kept}" "${broken}" text "${text}")
  file(CONFIGURE OUTPUT ${name}.c CONTENT "@text@" @ONLY)
  bess_test(simulator_without_${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.c)
  target_link_libraries(test_simulator_without_${name} PRIVATE simulator simulator_scenarios)
  target_compile_options(test_simulator_without_${name} PRIVATE -O0 -w)
  set_target_properties(test_simulator_without_${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  set_tests_properties(simulator_without_${name} PROPERTIES
    PASS_REGULAR_EXPRESSION ":F:tests:${scenario}[a-z_]*:0: violation")
endfunction()

break_rule(r1 r1 client/node/cache.c "log_force(node->log, frame->last_lsn)" "BESS_OK")
break_rule(r2 r2 client/node/callbacks.c "node_flush(node) || " "")
break_rule(r3 r3 client/node/acquire.c " + (fetch->mode == LOCK_EXCLUSIVE)" "")
break_rule(r4 r4 server/buffer.c "last_writer(server, run.first + i)" "{0, 0}")
break_rule(r5 r5 server/storage/write_back.c "if (!rc) /* R5" "if (false) /* R5")
break_rule(r6 r6 server/flush.c
  "stable(member->peer, page, entry->stable)" "stable(member->peer, page, UINT64_MAX)")
break_rule(r7_replay r7_a_node_that_outlives client/node/rejoin.c
  "rc = replay_begin(" "rc = node->rejoins ? BESS_OK : replay_begin(")
break_rule(r7_cache r7_a_node_that_rejoins client/node/rejoin.c
  "while (!list_empty(&node->clock))" "while (false)")
break_rule(r8_fence r8_the_extent server/locks.c "(other->fenced && map_get(" "(false && map_get(")
break_rule(r8_force r8_a_grant server/locks.c "if (!needs_intent) {" "if (true) {")
break_rule(r9 r9 server/ships.c "return !before ||" "return true ||")
