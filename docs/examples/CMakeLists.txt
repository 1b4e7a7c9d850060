add_executable(people people.c)
target_link_libraries(people PRIVATE bess::bess_static)
bess_check_types(people)
