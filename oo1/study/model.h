/* The thesis's queueing model, with loads in seconds from the costs that one client was measured to have. */
#pragma once

#include "oo1/study/mva.h"
#include "oo1/study/study.h"

enum { MODEL_CLIENTS_MAX = 1000, MODEL_STEPS = 16, LINK_GBIT_PER_S = 10 };

/* The numbers of clients at which the model is reported, from 1 to MODEL_CLIENTS_MAX. */
extern const uint32_t model_steps[MODEL_STEPS];

/* As measured: everything shares the machine's processors and its one disk. For up to CLIENTS_MAX. */
struct queues model_together(const struct study_results *results, const struct series *series);

/* As in the thesis: each client and the mirror have a machine, and the server has a log disk and a data disk.
 */
struct queues model_apart(const struct study_results *results, const struct series *series);

/* By how much of the measured throughput model_together is above it, for each number of clients. */
double model_error(const struct study_results *results, const struct series *series, uint32_t clients);

/* The number of clients at which the two bounds meet. */
double model_knee(const struct queues *queues);
