/* A sender with two networks, as in SMPTE ST 2022-7 or at an exchange. */
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/random.h"
#include "stream.h"

#define SOURCE_PORT 4999
/* So that each run soon crosses the wrap. */
#define RTP_FIRST 65000
#define RTP_PACKETS_PER_FRAME 100
#define MESSAGES_PER_PACKET 3

struct side {
	const struct sender *sender;
	struct stream stream;
	int fd;
	uint32_t ssrc;
	uint64_t behind; /* packets */
	uint8_t *bytes;
};

static struct side sides[2];
/* When each packet that a side has yet to send was made. */
static uint64_t *made;
static size_t made_size;
static uint16_t run;

static bool is_lost(const struct side *side, uint64_t sequence)
{
	uint64_t state = (uint64_t)run << 48 | sequence << 1 | (side == &sides[1]);

	return random_next(&state) % 100 < side->sender->loss;
}

static void write_framing(struct writer *writer, const struct side *side, uint64_t sequence)
{
	uint64_t first_message = (sequence - 1) * MESSAGES_PER_PACKET + 1;

	if (side->stream.framing == FRAMING_RTP) {
		writer_u16(writer, 0x8060);
		writer_u16(writer, RTP_FIRST + sequence);
		writer_u32(writer, (uint32_t)run << 16 ^ sequence / RTP_PACKETS_PER_FRAME * 1800);
		writer_u32(writer, side->ssrc);
	} else if (side->stream.framing == FRAMING_MOLDUDP64) {
		writer_bytes(writer, side == sides ? "SESSION  A" : "SESSION  B", 10);
		writer_u32(writer, first_message >> 32);
		writer_u32(writer, first_message);
		writer_u16(writer, MESSAGES_PER_PACKET);
	}
}

static void send_step(const struct side *side, uint64_t step)
{
	const struct sender *sender = side->sender;
	uint64_t sequence = step - side->behind;
	struct writer writer = {.start = side->bytes, .capacity = sender->size};

	if (step <= side->behind || (sender->count && sequence > sender->count) ||
	    is_lost(side, sequence))
		return;

	struct addr group = stream_group(&side->stream, (sequence - 1) % side->stream.flows);

	write_framing(&writer, side, sequence);
	writer_bytes(&writer, &(struct stamp){sequence, made[sequence % made_size], run},
		     sizeof(struct stamp));
	send_packet(side->fd, &group, side->stream.port, side->bytes, sender->size);
}

/* To the first or the second of the CPUs that this process may use. */
static void pin_thread(int which)
{
	cpu_set_t allowed, one;
	int cpu = 0;

	must(sched_getaffinity(getppid(), sizeof(allowed), &allowed), "read the affinity");
	if (CPU_COUNT(&allowed) <= which)
		errx(1, "--two-cpus needs two");
	while (!CPU_ISSET(cpu, &allowed) || which--)
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	must(sched_setaffinity(0, sizeof(one), &one), "set the affinity");
}

static uint64_t begun, done; /* steps, between the two threads */

static void wait_for(const uint64_t *counter, uint64_t step)
{
	while (__atomic_load_n(counter, __ATOMIC_ACQUIRE) < step)
		continue;
}

static void *send_second_side(void *unused UNUSED)
{
	pin_thread(1);
	for (uint64_t step = 1;; step++) {
		wait_for(&begun, step);
		send_step(&sides[1], step);
		__atomic_store_n(&done, step, __ATOMIC_RELEASE);
	}
	return NULL;
}

static void open_sides(const struct stream *stream, const struct sender *sender)
{
	const struct stream *twin = &sender->twin;

	sides[0] = (struct side){sender, *stream, .ssrc = run, .behind = MAX(-sender->skew, 0)};
	sides[1] = (struct side){sender, *stream, .ssrc = run, .behind = MAX(sender->skew, 0)};
	sides[1].stream.interface = twin->interface;
	sides[1].stream.port = twin->port ?: stream->port;
	if (!addr_is_none(&twin->source))
		sides[1].stream.source = twin->source;
	if (!addr_is_none(&twin->group)) {
		sides[1].stream.group = twin->group;
		sides[1].ssrc = ~sides[0].ssrc;
	}
	for (int i = 0; i < 2; i++) {
		sides[i].fd = open_sender(&sides[i].stream, sender->ttl,
					  SOURCE_PORT - (sides[i].ssrc != run));
		sides[i].bytes = xcalloc(1, sender->size);
	}
}

void send_twins(const struct stream *stream, const struct sender *sender)
{
	struct pacer pacer = {.rate = sender->rate};
	uint64_t lost = 0, lag = llabs(sender->skew);
	pthread_t second;

	if (sender->size < framing_size(stream->framing) + sizeof(struct stamp))
		errx(2, "--size is too small for the framing");
	run = getpid();
	made = xcalloc(made_size = lag + 1, sizeof(*made));
	open_sides(stream, sender);
	/* veth queues a packet on its sender's CPU, so one that moved could overtake itself. */
	pin_thread(0);
	if (sender->on_two_cpus && pthread_create(&second, NULL, send_second_side, NULL))
		errx(1, "cannot start a thread");
	for (uint64_t step = 1; !sender->count || step <= sender->count + lag; step++) {
		pacer_wait(&pacer, 1);
		made[step % made_size] = wall_clock();
		__atomic_store_n(&begun, step, __ATOMIC_RELEASE);
		send_step(&sides[0], step);
		if (sender->on_two_cpus)
			wait_for(&done, step);
		else
			send_step(&sides[1], step);
		lost += step <= sender->count && is_lost(&sides[0], step) &&
			is_lost(&sides[1], step);
	}
	printf("{\"lost_on_both\": %ju}\n", (uintmax_t)lost);
}
