add_executable(people people.c)
target_link_libraries(people PRIVATE bess::bess_static)
bess_check_types(people)

add_executable(packages packages/main.c packages/graph.c packages/status.c)
target_link_libraries(packages PRIVATE bess::bess_static)
bess_check_types(packages)

add_executable(bank bank.c)
target_link_libraries(bank PRIVATE bess::bess_static)
bess_check_types(bank)
