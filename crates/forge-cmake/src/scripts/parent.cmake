# The project that forge puts above a subproject.
cmake_minimum_required(VERSION 3.21)
project(forge-parent LANGUAGES ${FORGE_LANGUAGES})
enable_testing()
add_subdirectory("${FORGE_SOURCE}" project)
include("${FORGE_SCRIPTS}/observe.cmake")
