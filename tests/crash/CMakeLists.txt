add_library(simulated_disk STATIC disk/calls.c disk/contents.c disk/machine.c disk/names.c)
target_link_libraries(simulated_disk PUBLIC test_support)
bess_test(crash_disk disk/disk_test.c)
target_link_libraries(test_crash_disk PRIVATE simulated_disk)
