add_library(simulator OBJECT client.c fibers.c handle.c history.c keepers.c latch.c memory.c network.c races.c
  script.c server.c user.c world.c ../support/spares.c)
target_link_libraries(simulator PUBLIC simulated_disk bess_daemon)
target_link_options(simulator PUBLIC -Wl,--wrap=memory_alloc,--wrap=memory_free)

bess_test(simulator_random random_test.c storm.c work.c)
target_link_libraries(test_simulator_random PRIVATE simulator)
add_test(NAME simulator_random_homes COMMAND test_simulator_random)
set_tests_properties(simulator_random_homes PROPERTIES TIMEOUT 600 ENVIRONMENT BESS_HOMES=1)

foreach(set homes scenario objects threads trouble)
  add_library(simulator_${set}_set OBJECT ${set}_test.c)
  target_link_libraries(simulator_${set}_set PUBLIC test_support)
  bess_test(simulator_${set})
  target_link_libraries(test_simulator_${set} PRIVATE simulator simulator_${set}_set)
endforeach()

if(BESS_SANITIZE)
  return()
endif()

add_test(NAME simulator_random_more COMMAND test_simulator_random)
set_tests_properties(simulator_random_more PROPERTIES TIMEOUT 600 ENVIRONMENT BESS_PART=1)

# Breaks a rule in a copy of one source file, which is linked ahead of the engine. The test passes if the
# scenario whose name begins with `scenario`, in the file that `set` names, then reports a violation.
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
  target_link_libraries(test_simulator_without_${name} PRIVATE simulator simulator_${set}_set)
  target_compile_options(test_simulator_without_${name} PRIVATE -O0 -w)
  set_target_properties(test_simulator_without_${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  set_tests_properties(simulator_without_${name} PROPERTIES
    PASS_REGULAR_EXPRESSION ":F:tests:${scenario}[a-z_]*:[0-9]: violation")
endfunction()

set(set scenario)
break_rule(r1 r1 client/node/cache.c "log_force_together(node->share.log, frame->last_lsn)" "BESS_OK")
break_rule(r2 r2 client/node/callbacks.c "node_flush(node) || " "")
break_rule(r4 r4 server/buffer.c "entry->node == member->id ||" "true ||")
break_rule(r5 r5 server/storage/write_back.c "if (!rc) /* R5" "if (false) /* R5")
break_rule(r6 r6 server/flush.c
  "stable(member->peer, page, entry->stable)" "stable(member->peer, page, UINT64_MAX)")
break_rule(r7_replay r7_a_node_that_outlives client/node/rejoin.c
  "rc = replay_begin(" "rc = node->rejoins ? BESS_OK : replay_begin(")
break_rule(r7_cache r7_a_node_that_rejoins client/node/rejoin.c
  "while (!list_empty(&node->clock))" "while (false)")
break_rule(r8_fence r8_the_extent server/locks.c "(member->fenced && map_get(" "(false && map_get(")
break_rule(r8_force r8_a_grant server/locks.c "if (!needs_intent) {" "if (true) {")
break_rule(r9 r9 server/ships.c "*waits = before &&" "*waits = false &&")

set(set objects)
break_rule(r3 r3 client/node/fetch.c
  "max64(frame->psn, granted->psns[i]) + (" "(missing ? granted->psns[i] : frame->psn) + (")
break_rule(entries same_psn server/buffer.c
  "rc = enter_writers(server, ship->page, page->psn)" "rc = !dct_enter(&server->dct, ship->page, member->id, 0)")
break_rule(fenced_entries fenced_records server/members.c
  "member->fenced ? map_get(" "member->fenced ? member->peer && map_get(")
break_rule(recorded_entries same_psn server/storage/write_back.c "i < page->entry_count; i++" "false; i++")
break_rule(checkpointed_entries same_psn server/storage/journal.c
  "append(storage, SERVER_STABLE, &stable, sizeof stable)" "BESS_OK")
break_rule(all_predecessors several_predecessors client/node/fetch.c
  "i < granted->predecessor_count" "i < min32(granted->predecessor_count, 1)")
break_rule(logged_copy unlogged client/node/cache.c "use && use->logged" "false")
break_rule(merge merging client/node/fetch.c "bytes, fresh)" "bytes, granted)")

set(set threads)
break_rule(all_ids one_record client/node/commit.c "changed * sizeof *ids" "sizeof *ids")
break_rule(other_shares an_unopened log/share.c
  "rc = store(log, closing)" "rc = closing ? store(log, true) : log_checkpoint(log, start_lsn, checkpoint_lsn, false)")
break_rule(orphan_drop an_orphan client/node/transaction.c "orphan_drop_frames(user)" "(void)user")
break_rule(seen_commits a_reader_waits client/node/acquire.c "if (has_company(node)) {" "if (false) {")
break_rule(asking_again the_server_is_told_of client/node/fetch.c "return ASK_AGAIN" "return BESS_OK")

set(set homes)
break_rule(k1 k1 log/keeper/keeper.c "call->size && !work->standing.expected" "false")
break_rule(k6 k6 log/home/forces.c "home->uses_server |= rc != BESS_OK;" "")
break_rule(k7 k7 log/home/forces.c "follower_drop(log, home->server.members, 0) == BESS_OK" "true")
break_rule(k8 k8 log/home/takeover.c "source == parts->disk && missed.status" "false")
break_rule(disk_first the_disk_alone log/group.c "lsn, !is_commit)" "lsn, false)")
break_rule(doubts two_phases recovery/doubts.c "    rc = share_start(share);" "    return BESS_OK;")
break_rule(kept_locks checked_out server/joining.c "if (!member->checked_out)" "if (true)")
