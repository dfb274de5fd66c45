/* Prometheus metrics in the text format, made from the rows of `show`. */
#pragma once

#include <event2/buffer.h>

#include "ctl/instance.h"

struct scrape *metrics_begin(const struct instance *instance);
/* Does one slice. Returns NULL until the text is complete; the text stays the scrape's. */
struct evbuffer *metrics_step(struct scrape *scrape);
void metrics_free(struct scrape *scrape);
