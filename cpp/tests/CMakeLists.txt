file(GLOB test_sources CONFIGURE_DEPENDS *.cpp)
foreach(isa IN LISTS NEQDMFT_INSTRUCTION_SETS)
  add_executable(test_${isa} ${test_sources})
  target_link_libraries(test_${isa} PRIVATE kernels_${isa})
  target_compile_options(test_${isa} PRIVATE -O0)  # the kernels are optimised; this builds faster
  add_test(NAME kernels_${isa} COMMAND test_${isa})
  set_tests_properties(kernels_${isa} PROPERTIES SKIP_RETURN_CODE 77)
endforeach()
