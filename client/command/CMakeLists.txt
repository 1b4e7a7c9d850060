# The checker, for the command and the tests.
file(GLOB check_sources CONFIGURE_DEPENDS ../check/*.c)
add_library(bess_check STATIC ${check_sources})
target_link_libraries(bess_check PUBLIC bess_engine)
bess_check_types(bess_check)

# Dumping and loading, likewise.
file(GLOB dump_sources CONFIGURE_DEPENDS ../dump/*.c)
add_library(bess_dump STATIC ${dump_sources})
target_link_libraries(bess_dump PUBLIC bess_engine PkgConfig::JANSSON)
bess_check_types(bess_dump)

file(GLOB command_sources CONFIGURE_DEPENDS *.c)
add_executable(bess_command ${command_sources})
set_target_properties(bess_command PROPERTIES OUTPUT_NAME bess)
target_link_libraries(bess_command PRIVATE bess_check bess_dump bess_daemon bess_node_server PkgConfig::JANSSON)
bess_check_types(bess_command)
install(TARGETS bess_command)
