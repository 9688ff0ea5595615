cmake_minimum_required(VERSION 3.13)
project(ptt C)

find_package(PkgConfig REQUIRED)
pkg_check_modules(EPOC REQUIRED IMPORTED_TARGET epoc)

add_executable(ptt ptt.c)
target_link_libraries(ptt PRIVATE PkgConfig::EPOC)
