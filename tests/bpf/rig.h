/*
 * A router on real interfaces, with no agent: frames go in at a port, and a test sees each byte
 * that comes out of a port or reaches the router's own stack. The link in slot N has port N, and
 * those from the last port on share that one. Every test runs at each hook, in each family.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "bpf/programs.h"

#define RIG_PORTS 5
#define RIG_MTU 3000 /* of the interfaces; the programs go by the gates, which say 1500 */
#define RIG_FLOWS 1024
#define STACK RIG_PORTS /* as a place where frames arrive */
#define PORT(number) (1U << (number))
#define EVENTS_MAX 64

struct arrival {
	int place; /* a port, or STACK */
	bool unfinished_checksum;
	struct frame frame;
};

struct rig {
	enum hook hook;
	enum family family;
	uint32_t ports[RIG_PORTS], peers[RIG_PORTS]; /* ifindexes */
	struct datagram datagram;		     /* test_datagram() */
	struct test_flow flow;			     /* of that, from slot 0 to slot 1 */

	/* Since the last send. */
	struct arrival arrivals[TEST_LINKS];
	size_t arrival_count;
	struct seen_event {
		enum data_event kind;
		uint32_t slot;
		struct addr source, group;
		struct frame frame; /* a Register's packet, behind an empty Ethernet header */
	} events[EVENTS_MAX];
	size_t event_count;
};

extern struct rig rig;

int rig_reset(void **state);
#define rig_test(function) cmocka_unit_test_setup(function, rig_reset)
/* Returns the status for main(). Gate mode has TC alone. */
int rig_run_tests(enum data_plane plane, const struct CMUnitTest *tests, size_t count);

/* Installs rig.flow. */
void install(void);
struct flow_stats stats(void);
/* By how much a counter has risen in this test. */
uint64_t counted(enum kernel_counter counter);
void close_gate(uint32_t slot);
/* As if a second had passed since each event. */
void reset_throttles(void);

/* Each returns once all that follows from the frame has happened. */
void send_frame(int port, struct frame frame);
void send_datagram(int port);
/* Another router's copy of rig.datagram. */
void send_other_copy(int port);
/* From a UDP socket behind port 0, with an unfinished checksum; in GSO segments, unless 0. */
void send_from_socket(size_t size, int segment_size);
/* Gathers what follows from something that the test sent itself. */
void settle(void);

/* A socket of the router, which has joined the group on this port. */
int open_listener(int port);

size_t arrived_at(int place);
const struct arrival *arrival_at(int place, size_t index);
/* The copy of rig.datagram that the link in this slot should send. */
struct frame routed_frame(uint32_t slot);
void assert_frame(const struct arrival *arrival, struct frame expected);
/* Exactly these ports, one bit each, sent one right copy of rig.datagram. */
void assert_copies(unsigned ports);
/* Exactly one event came, of this kind, about rig.datagram. */
void assert_event(enum data_event kind, uint32_t slot);
