foreach(isa IN LISTS NEQDMFT_INSTRUCTION_SETS)
  add_executable(benchmark_${isa} contour_benchmark.cpp)
  target_link_libraries(benchmark_${isa} PRIVATE kernels_${isa})
endforeach()
