# The page server on a network, for `bess serve` and the tests. Programs that use the library do not link it.
file(GLOB daemon_sources CONFIGURE_DEPENDS *.c)
add_library(bess_daemon STATIC ${daemon_sources})
target_link_libraries(bess_daemon PUBLIC bess_engine PkgConfig::EVENT)
bess_check_types(bess_daemon)
