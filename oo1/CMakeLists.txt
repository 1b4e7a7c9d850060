pkg_check_modules(LMDB REQUIRED IMPORTED_TARGET lmdb)
pkg_check_modules(PEERS REQUIRED IMPORTED_TARGET sqlite3 libpmemobj)
find_library(BERKELEY_DB db REQUIRED)

# All but main, so that the tests can run the benchmarks on stores of their own.
file(GLOB sources CONFIGURE_DEPENDS settings.c */*.c)
add_library(oo1 STATIC ${sources})
target_include_directories(oo1 PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(oo1 PUBLIC PkgConfig::LMDB PkgConfig::PEERS ${BERKELEY_DB} PkgConfig::JANSSON Threads::Threads m)
bess_check_types(oo1)

add_executable(bess-oo1 main.c)
target_link_libraries(bess-oo1 PRIVATE oo1 bess::bess_static)
bess_check_types(bess-oo1)
add_dependencies(bess-oo1 bess_command)
install(TARGETS bess-oo1)
