# The two libraries that users link with, and what `cmake --install` puts beside them.
include(CMakePackageConfigHelpers)

add_library(bess SHARED $<TARGET_OBJECTS:bess_objects>)
set_target_properties(bess PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
# The SIGSEGV handler and the fork handlers may outlive a dlclose, and must not wait on the dynamic linker.
target_link_options(bess PRIVATE LINKER:-z,nodelete LINKER:-z,now
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)

# An archive hides nothing by itself: join the objects into one, and make all but the public names local.
add_custom_command(OUTPUT bess.o
  COMMAND ${CMAKE_LINKER} -r -o joined.o $<TARGET_OBJECTS:bess_objects>
  COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=bess_* --keep-global-symbol=DW.ref.* joined.o bess.o
  DEPENDS bess_objects $<TARGET_OBJECTS:bess_objects>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(bess_static STATIC ${CMAKE_CURRENT_BINARY_DIR}/bess.o)
set_target_properties(bess_static PROPERTIES OUTPUT_NAME bess LINKER_LANGUAGE C)

foreach(library bess bess_static)
  add_library(bess::${library} ALIAS ${library})
  set_target_properties(${library} PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${library} PRIVATE Threads::Threads OpenSSL::SSL ${TIRPC_LINK_LIBRARIES})
endforeach()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/bess)
install(TARGETS bess bess_static EXPORT bess-targets)
install(EXPORT bess-targets NAMESPACE bess:: DESTINATION ${package_dir})
write_basic_package_version_file(bess-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES bess-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/bess-config-version.cmake DESTINATION ${package_dir})
install(FILES ../bess.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/bess)

# Relative to the file itself, so that `cmake --install --prefix` needs no new configuration.
file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(bess.pc.in bess.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/bess.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

foreach(section 1 3)
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/man/ DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section}
    FILES_MATCHING PATTERN "*.${section}")
endforeach()
install(FILES bess.gdb DESTINATION ${CMAKE_INSTALL_DATADIR}/bess)

if(BESS_COMMANDS OR BESS_TESTS)
  install(FILES systemd/bess-mirror.service systemd/bess-node.service systemd/bess-serve.service
    DESTINATION lib/systemd/system)
  install(FILES systemd/bess.conf DESTINATION lib/sysusers.d)
endif()

# `cpack` in the build folder makes one .deb of all that. It keeps its symbols, for bess.gdb.
if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_NAME bess)
  set(CPACK_PACKAGE_CONTACT "BeSS maintainers")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION database)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "The library with its header, the bess and bess-oo1 commands, and their manuals.")
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libssl-dev, libtirpc-dev") # which bess.pc and the CMake package ask for
  set(CPACK_DEBIAN_COMPRESSION_TYPE zstd)
  include(CPack)
endif()
