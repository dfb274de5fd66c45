#include "datapath/monitor/rates.h"

#include <string.h>

#include "base/memory.h"
#include "datapath/flows/cache.h"

#define SLICE_LINES 1024
#define PACKET_SIZE_MIN (IPV4_HEADER_SIZE + UDP_HEADER_SIZE)
/* A graph's rates are bytes a second, in floating point: 5 bits of exponent, and 3 of fraction. */
#define FRACTION_BITS 3

/* One for each line, so it is kept small. */
struct rate_sample {
	uint64_t bytes; /* 0: none has been taken */
	uint32_t packets;
	float bytes_per_second, packets_per_second;
	uint8_t graph[RATE_GRAPH_COLUMNS]; /* by the step's number */
};

/* The lines that are looked at in one turn of the loop. */
struct rate_slice {
	nsec_t sampled_at;
	struct rate_sample *samples; /* NULL until one of its flows has had a packet */
};

struct rates {
	struct datapath *datapath;
	struct rate_slice *slices;
	uint32_t slice_count, next_slice;
	nsec_t round_began;
	struct timer timer;
};

static uint8_t compress_rate(uint64_t rate)
{
	unsigned shift = 0;

	while (rate >> shift >= 2 << FRACTION_BITS)
		shift++;
	return MIN((shift << FRACTION_BITS) + (rate >> shift), UINT8_MAX);
}

/* The middle of what the code stands for. */
static uint64_t expand_rate(uint8_t code)
{
	unsigned shift = MAX(code >> FRACTION_BITS, 1) - 1;

	return ((2ULL * (code - (shift << FRACTION_BITS)) + 1) << shift) / 2;
}

/* A line has only the low bits of the count. Where they may have wrapped, the flow is asked. */
static uint32_t count_packets(struct datapath *datapath, const struct cached_flow *line,
			      const struct rate_sample *sample)
{
	struct flow_stats stats;

	if (sample->bytes && line->bytes - sample->bytes < (UINT16_MAX + 1) * PACKET_SIZE_MIN)
		return sample->packets + (uint16_t)(line->packets - sample->packets);
	datapath_flow_stats(datapath, &line->key.source, &line->key.group, &stats);
	return stats.packets;
}

static void take_sample(struct datapath *datapath, const struct cached_flow *line,
			struct rate_sample *sample, nsec_t since, nsec_t now)
{
	uint32_t packets = line->bytes == sample->bytes ? sample->packets
							: count_packets(datapath, line, sample);
	float seconds = (float)(now - since) / SEC_NS;
	uint8_t *column = &sample->graph[now / RATE_GRAPH_STEP % RATE_GRAPH_COLUMNS];

	if (sample->bytes && line->bytes >= sample->bytes) {
		sample->bytes_per_second = (float)(line->bytes - sample->bytes) / seconds;
		sample->packets_per_second = (float)(packets - sample->packets) / seconds;

		uint8_t code = compress_rate((uint64_t)sample->bytes_per_second);

		if (now / RATE_GRAPH_STEP != since / RATE_GRAPH_STEP || code < *column)
			*column = code;
	}
	sample->bytes = line->bytes;
	sample->packets = packets;
}

static void sample_slice(struct rates *rates, uint32_t index)
{
	struct rate_slice *slice = &rates->slices[index];
	const struct cached_flow *lines = cache_line(rates->datapath->cache, index * SLICE_LINES);
	nsec_t now = loop_now();

	for (size_t i = 0; i < SLICE_LINES; i++) {
		const struct cached_flow line = lines[i];

		if (!line.bytes)
			continue;
		if (!slice->samples)
			slice->samples = xcalloc(SLICE_LINES, sizeof(*slice->samples));
		take_sample(rates->datapath, &line, &slice->samples[i], slice->sampled_at, now);
	}
	slice->sampled_at = now;
}

static void sample_next_slice(struct timer *timer)
{
	struct rates *rates = container_of(timer, struct rates, timer);
	struct clock *clock = &rates->datapath->loop->clock;

	if (!rates->next_slice)
		rates->round_began = clock->now;
	if (!cache_line(rates->datapath->cache, rates->next_slice * SLICE_LINES)) {
		rates->next_slice = 0;
		timer_start_at(clock, timer, rates->round_began + SEC_NS, sample_next_slice);
		return;
	}
	if (rates->next_slice == rates->slice_count) {
		rates->slices =
			xreallocarray(rates->slices, ++rates->slice_count, sizeof(*rates->slices));
		rates->slices[rates->next_slice] = (struct rate_slice){0};
	}
	sample_slice(rates, rates->next_slice++);
	timer_start(clock, timer, SLICE_PAUSE, sample_next_slice);
}

struct rates *rates_open(struct datapath *datapath)
{
	struct rates *rates = xcalloc(1, sizeof(*rates));

	rates->datapath = datapath;
	timer_start(&datapath->loop->clock, &rates->timer, 0, sample_next_slice);
	return rates;
}

void rates_close(struct rates *rates)
{
	if (!rates)
		return;
	timer_stop(&rates->datapath->loop->clock, &rates->timer);
	for (uint32_t i = 0; i < rates->slice_count; i++)
		free(rates->slices[i].samples);
	free(rates->slices);
	free(rates);
}

/* NULL where no flow has had a packet. */
static struct rate_sample *sample_of(const struct rates *rates, uint32_t line)
{
	struct rate_sample *samples = line / SLICE_LINES < rates->slice_count
					      ? rates->slices[line / SLICE_LINES].samples
					      : NULL;

	return samples ? &samples[line % SLICE_LINES] : NULL;
}

void rates_forget(struct rates *rates, uint32_t line)
{
	struct rate_sample *sample = sample_of(rates, line);

	if (sample)
		*sample = (struct rate_sample){0};
}

static uint32_t line_of(const struct datapath *datapath, const struct flow_name *name)
{
	return cache_number(datapath->cache, &(struct flow_key){name->source, name->group});
}

struct flow_rates rates_of(const struct datapath *datapath, const struct flow_name *name)
{
	const struct rate_sample *sample = sample_of(datapath->rates, line_of(datapath, name));

	if (!sample)
		return (struct flow_rates){0};
	return (struct flow_rates){(uint64_t)(8 * sample->bytes_per_second),
				   (uint64_t)(sample->packets_per_second + 0.5F)};
}

void rates_graph(const struct datapath *datapath, const struct flow_name *name,
		 uint64_t graph[RATE_GRAPH_COLUMNS])
{
	uint32_t line = line_of(datapath, name);
	const struct rate_sample *sample = sample_of(datapath->rates, line);
	uint64_t newest =
		sample ? datapath->rates->slices[line / SLICE_LINES].sampled_at / RATE_GRAPH_STEP
		       : 0;

	for (size_t i = 0; i < RATE_GRAPH_COLUMNS; i++)
		graph[i] =
			sample ? 8 * expand_rate(
					     sample->graph[(newest + 1 + i) % RATE_GRAPH_COLUMNS])
			       : 0;
}
