# Gives bess::bess, the shared library, and bess::bess_static.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include(${CMAKE_CURRENT_LIST_DIR}/bess-targets.cmake)
