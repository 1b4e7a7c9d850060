# The node server, for `bess node` and `bess serve`. Programs that use the library do not link it.
file(GLOB node_server_sources CONFIGURE_DEPENDS *.c)
add_library(bess_node_server STATIC ${node_server_sources})
target_link_libraries(bess_node_server PUBLIC bess_daemon)
bess_check_types(bess_node_server)
