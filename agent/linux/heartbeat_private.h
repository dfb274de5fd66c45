/*
 * What the heartbeat files share. The main thread changes the list and the plans while it holds
 * every sender's lock, and a sender reads and sends under its own. So the senders never wait for
 * each other, and no packet of an old plan follows one of the new. What senders write is atomic.
 */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "linux/heartbeat.h"
#include "proto/host.h"
#include "wire/bfd.h"

#define SENDERS_MAX 2

struct heartbeat {
	struct heartbeat *prev, *next;
	struct heartbeats *all;
	struct link *link;
	struct gate *gate;
	struct heartbeat_plan plan;
	struct lease_share share, **shares; /* its own, and the link's list */
	struct envelope envelope;
	uint8_t bytes[IPV6_HEADER_SIZE + sizeof(struct bfd_datagram)];
	_Atomic nsec_t earliest; /* from then on it may join another's batch */
	_Atomic nsec_t due;	 /* NEVER: nothing is to be sent */
	atomic_bool paused;
	atomic_bool lapse_to_report;
};

struct sender {
	struct heartbeats *heartbeats;
	pthread_t thread;
	pthread_mutex_t lock;
	sem_t wake;
	uint64_t random;
	bool is_standby;
};

struct heartbeats {
	struct loop *loop;
	struct router *router;
	struct sockets *sockets;
	struct heartbeat *list;
	struct sender senders[SENDERS_MAX];
	int sender_count;
	bool realtime;
	bool closing;
	int lapses; /* an eventfd, by which senders call the main loop */
	struct event *lapse_event, *watchdog;
	_Atomic nsec_t loop_trusted_until;
	_Atomic nsec_t worst_lateness;
	_Atomic uint64_t send_errors, rescues;
};

/* heartbeat_sender.c */
bool heartbeats_start_senders(struct heartbeats *heartbeats);
void heartbeats_stop_senders(struct heartbeats *heartbeats);
void heartbeats_lock(struct heartbeats *heartbeats);
void heartbeats_unlock(struct heartbeats *heartbeats);
void heartbeats_wake(struct heartbeats *heartbeats);
/* From the main thread: sends one packet now, and has the senders go on from there. */
void heartbeat_send_now(struct heartbeats *heartbeats, struct heartbeat *heartbeat);
