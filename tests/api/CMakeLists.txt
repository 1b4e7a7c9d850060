foreach(name objects types mistakes transactions declared index cache model savings)
  bess_test(${name} ${name}_test.c people.c)
endforeach()
