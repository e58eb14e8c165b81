cmake_minimum_required(VERSION 3.16)
project(dynamic_ekf_slam)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/FeatureArray.msg
  msg/TrackedObject.msg
  msg/TrackedObjectArray.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The message generator has already claimed the Python package's name, so ament_python_install_package
# cannot be called again. The sources are installed over its output instead.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# Without Cython the kernels run as plain Python. setup.py has the same directives.
find_package(Python3 REQUIRED COMPONENTS Interpreter Development)
execute_process(COMMAND ${Python3_EXECUTABLE} -c "import Cython" RESULT_VARIABLE lacks_cython
  ERROR_QUIET)
file(GLOB kernels CONFIGURE_DEPENDS ${PROJECT_NAME}/kernels/*.pxd)
if(lacks_cython)
  message(WARNING "Cython is missing, so a lidar's scans will be very slow")
  set(kernels)
endif()
foreach(types ${kernels})
  get_filename_component(name ${types} NAME_WE)
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/${PROJECT_NAME}/kernels/${name}.py)
  add_custom_command(OUTPUT ${name}.c DEPENDS ${source} ${types}
    COMMAND ${Python3_EXECUTABLE} -m cython -3 ${source} -o ${CMAKE_CURRENT_BINARY_DIR}/${name}.c
      -X annotation_typing=False,infer_types=True,cdivision=True,wraparound=False)
  Python3_add_library(kernel_${name} MODULE ${name}.c)
  set_target_properties(kernel_${name} PROPERTIES OUTPUT_NAME ${name})
  target_compile_definitions(kernel_${name} PRIVATE CYTHON_CCOMPLEX=0)
  target_compile_options(kernel_${name} PRIVATE -O2 -w)
  install(TARGETS kernel_${name} DESTINATION ${python_dir}/${PROJECT_NAME}/kernels)
endforeach()

install(PROGRAMS scripts/slam_node scripts/replay_node scripts/dynamic-ekf-slam
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/dynamic-ekf-slam DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1200 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
