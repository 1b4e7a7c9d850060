# Gives bess::bess, the shared library, and bess::bess_static.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_dependency(OpenSSL)
include(${CMAKE_CURRENT_LIST_DIR}/bess-targets.cmake)
