cmake_minimum_required(VERSION 3.16)
project(qcbound_ros)

option(QCBOUND_WHEEL "Build for setup.py, which installs the Python sources and `qcbound` itself." OFF)

include(resource/interfaces.cmake)

if(QCBOUND_WHEEL)
  # A wheel cannot know where its environment will be.
  set(EXECUTABLE_PYTHON "\${0%/*}/../../bin/python3")
else()
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  set(EXECUTABLE_PYTHON "${Python3_EXECUTABLE}")
endif()

foreach(name nav_node play safety_monitor)
  configure_file(resource/node.in executables/${name} @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(NOT QCBOUND_WHEEL)
  configure_file(resource/qcbound.in executables/qcbound @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/qcbound" DESTINATION bin)
  # The generator has claimed the Python package, so ament_python_install_package would clash with it.
  set(package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${package}" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY msg/ DESTINATION "${package}/_msg")
endif()

ament_package()
