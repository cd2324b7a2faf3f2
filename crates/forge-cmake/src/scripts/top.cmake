# Included after each project() of a project that forge configures as the top one.
include_guard(GLOBAL)
cmake_language(DEFER DIRECTORY "${CMAKE_SOURCE_DIR}" CALL include "${FORGE_SCRIPTS}/observe.cmake")

# An import needs the values that each template had when it was filled in.
if(FORGE_TEMPLATES)
  function(forge_note)
  endfunction()

  # And with what settings each check was asked. Every check reads this variable first.
  function(forge_check variable access)
    if(access MATCHES "READ")
      forge_note(settings "${CMAKE_REQUIRED_DEFINITIONS}"
        "${CMAKE_REQUIRED_FLAGS}${CMAKE_REQUIRED_INCLUDES}${CMAKE_REQUIRED_LIBRARIES}${CMAKE_REQUIRED_LINK_OPTIONS}"
        "${CMAKE_C_FLAGS} ${CMAKE_C_STANDARD}" "${CMAKE_CXX_FLAGS} ${CMAKE_CXX_STANDARD}")
    endif()
  endfunction()
  variable_watch(CMAKE_REQUIRED_QUIET forge_check)

  function(configure_file forge_from forge_to)
    _configure_file("${forge_from}" "${forge_to}" ${ARGN})
    get_filename_component(forge_from "${forge_from}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_SOURCE_DIR}")
    get_filename_component(forge_to "${forge_to}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_BINARY_DIR}")
    if(IS_DIRECTORY "${forge_to}")
      get_filename_component(forge_name "${forge_from}" NAME)
      string(APPEND forge_to "/${forge_name}")
    endif()
    forge_note(template "${forge_from}" "${forge_to}" "${ARGN}")
    if(NOT "${ARGN}" MATCHES "COPYONLY")
      file(READ "${forge_from}" forge_text)
      set(forge_word "[A-Za-z0-9_./+-]+")
      string(REGEX MATCHALL "@${forge_word}@|[$]{${forge_word}}|cmakedefine(01)?[ \t]+[A-Za-z0-9_]+"
        forge_names "${forge_text}")
      foreach(forge_name IN LISTS forge_names)
        string(REGEX REPLACE "cmakedefine(01)?[ \t]+|[@{}$]" "" forge_name "${forge_name}")
        if(DEFINED "${forge_name}")
          forge_note(value "${forge_name}" "${${forge_name}}")
        endif()
      endforeach()
    endif()
  endfunction()
endif()
