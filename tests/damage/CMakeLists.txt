add_library(damage_support OBJECT history.c image.c ledger.c trial.c)
target_link_libraries(damage_support PUBLIC test_support)

foreach(subject data log files versions)
  bess_test(damage_${subject} ${subject}_test.c)
  target_link_libraries(test_damage_${subject} PRIVATE damage_support)
endforeach()
