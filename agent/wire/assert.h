/* The Assert message on the wire (RFC 7761, 4.9.6). */
#pragma once

#include "wire/pim.h"

#define ASSERT_SIZE_MAX 50
#define ASSERT_RPT_BIT 0x80000000U
#define ASSERT_PREFERENCE_WORST (~ASSERT_RPT_BIT)

/* RFC 7761, 4.6.3 */
struct assert_metric {
	uint32_t preference; /* under the RPT bit, as on the wire */
	uint32_t metric;
	struct addr address;
};

static inline bool assert_is_cancel(const struct assert_metric *metric)
{
	return metric->preference == UINT32_MAX && metric->metric == UINT32_MAX;
}

/*
 * "I withhold this flow on purpose." It is the worst metric that is still an answer, so that it
 * draws no Join from a real forwarder.
 */
#define ASSERT_REFUSAL ((struct assert_metric){.preference = UINT32_MAX, .metric = UINT32_MAX - 1})

static inline bool assert_is_refusal(const struct assert_metric *metric)
{
	return metric->preference == ASSERT_REFUSAL.preference &&
	       metric->metric == ASSERT_REFUSAL.metric;
}

/* The source is none in an Assert(*,G) that names none. */
bool assert_parse(const struct pim_message *message, struct flow_name *name,
		  struct assert_metric *metric);
void assert_write(struct writer *writer, const struct flow_name *name,
		  const struct assert_metric *metric);
