bess_test(model model_test.c)
