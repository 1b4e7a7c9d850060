# The checker, for the command and the tests.
file(GLOB check_sources CONFIGURE_DEPENDS ../check/*.c)
add_library(bess_check STATIC ${check_sources})
target_link_libraries(bess_check PUBLIC bess_engine)
bess_check_types(bess_check)
