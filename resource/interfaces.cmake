# Generates the code for every file in the current project's msg/ and srv/.

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES geometry_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

# The Python support targets export the include folders of Python and NumPy, which each of them finds
# again for itself. CMake refuses those folders if they do not exist (in the ROS wheels), or lie in the
# source tree (in .venv/).
get_directory_property(imported IMPORTED_TARGETS)
get_directory_property(built BUILDSYSTEM_TARGETS)
foreach(target ${imported} ${built})
  if(target MATCHES "__rosidl_generator_py$")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()
