# The project above a subproject whose targets are built in place.
cmake_minimum_required(VERSION 3.21)
project(forge-parent LANGUAGES ${FORGE_LANGUAGES})
enable_testing()
add_subdirectory("${FORGE_SOURCE}" project)
