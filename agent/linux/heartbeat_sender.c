/*
 * The threads that send heartbeats. The first sends them all, in batches. The standby runs on other
 * CPUs, and sends only what the first is late with: real-time priority is no help against a CPU
 * that is busy with interrupts, or that a hypervisor took away.
 */
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <utlist.h>

#include "base/random.h"
#include "linux/heartbeat_private.h"
#include "linux/privilege.h"

#define STACK_SIZE (128 << 10)
#define BATCH_MAX 64
/* The packets of a batch share a socket: one for each family's unicast, and one for groups. */
#define OUTLET_COUNT (FAMILY_COUNT + 1)

/*
 * RFC 8562, 5.13.3: a gap is 75 to 100% of the interval, and at most 90% with a multiplier of 1.
 * These, in thousandths, leave some room for waking up.
 */
#define GAP_SHORTEST 750
#define GAP_LONGEST 970
#define GAP_LONGEST_WITHOUT_SPARE 850

struct send_batch {
	struct heartbeat *members[BATCH_MAX];
	unsigned count;
};

static int outlet_of(const struct heartbeat *heartbeat)
{
	const struct addr *to = &heartbeat->plan.destination;

	return addr_is_multicast(to) ? FAMILY_COUNT : addr_family(to);
}

/* One draw serves a whole round, so heartbeats that once shared a batch stay together. */
static void schedule(struct heartbeat *heartbeat, nsec_t now, uint64_t draw)
{
	nsec_t interval = heartbeat->plan.interval;
	bool has_spare = heartbeat->plan.control.multiplier > 1;
	uint64_t spread = (has_spare ? GAP_LONGEST : GAP_LONGEST_WITHOUT_SPARE) - GAP_SHORTEST;

	heartbeat->earliest = now + interval * GAP_SHORTEST / 1000;
	heartbeat->due = interval ? now + interval * (GAP_SHORTEST + draw % spread) / 1000 : NEVER;
}

/* Early in the time that is left before a tail gives up. */
static nsec_t standby_delay(const struct heartbeat_plan *plan)
{
	return later(plan->interval / 16,
		     MIN(plan->control.multiplier - 1, 4) * plan->interval / 4);
}

/* The exchange keeps a sender that stalled from turning back what the other has renewed since. */
static void renew_lease(struct heartbeat *heartbeat, nsec_t sent)
{
	nsec_t old = heartbeat->share.until, until = sent + heartbeat->plan.lease;

	if (!heartbeat->plan.lease)
		return;
	while (old < until && !atomic_compare_exchange_weak(&heartbeat->share.until, &old, until))
		continue;
	lease_follow(heartbeat->gate, *heartbeat->shares, loop_now());
}

static void send_batch(struct heartbeats *heartbeats, struct send_batch *batch, uint64_t draw)
{
	struct mmsghdr messages[BATCH_MAX];
	nsec_t now = loop_now();

	if (!batch->count)
		return;
	for (unsigned i = 0; i < batch->count; i++)
		messages[i].msg_hdr = batch->members[i]->envelope.header;
	for (unsigned done = 0; done < batch->count;) {
		int sent = sendmmsg(batch->members[0]->envelope.socket, messages + done,
				    batch->count - done, 0);

		if (sent <= 0)
			heartbeats->send_errors++;
		done += sent > 0 ? sent : 1;
	}
	/* Only now: if this thread stalls first, the standby steps in, and no lease is too long. */
	for (unsigned i = 0; i < batch->count; i++) {
		renew_lease(batch->members[i], now);
		schedule(batch->members[i], now, draw);
	}
	batch->count = 0;
}

static void pause_link(struct heartbeats *heartbeats, struct heartbeat *lapsed)
{
	struct heartbeat *heartbeat;

	DL_FOREACH(heartbeats->list, heartbeat) {
		if (heartbeat->link == lapsed->link) {
			heartbeat->paused = true;
			heartbeat->share.until = 0;
		}
	}
	lapsed->lapse_to_report = true;
	eventfd_write(heartbeats->lapses, 1);
}

/* False if the lease has run out. */
static bool check_lease(struct heartbeats *heartbeats, struct heartbeat *heartbeat)
{
	if (!heartbeat->plan.lease ||
	    __atomic_load_n(&heartbeat->gate->lease_until, __ATOMIC_RELAXED) > loop_now())
		return true;
	pause_link(heartbeats, heartbeat);
	return false;
}

static bool is_periodic(const struct heartbeat *heartbeat)
{
	return heartbeat->due != NEVER && !heartbeat->paused;
}

static nsec_t next_round(const struct sender *sender)
{
	const struct heartbeat *heartbeat;
	nsec_t next = NEVER;

	DL_FOREACH(sender->heartbeats->list, heartbeat) {
		if (is_periodic(heartbeat))
			next = earlier(next,
				       heartbeat->due + (sender->is_standby
								 ? standby_delay(&heartbeat->plan)
								 : 0));
	}
	return next;
}

static void note_lateness(struct heartbeats *heartbeats, nsec_t due, nsec_t now)
{
	if (now > due && now - due > heartbeats->worst_lateness)
		heartbeats->worst_lateness = now - due;
}

/* Sends all that its jitter allows to go now, which is what lets one wake-up serve many LANs. */
static void send_round(struct sender *sender, nsec_t now)
{
	struct heartbeats *heartbeats = sender->heartbeats;
	uint64_t draw = random_next(&sender->random);
	struct send_batch batches[OUTLET_COUNT] = {0};
	struct heartbeat *heartbeat;

	DL_FOREACH(heartbeats->list, heartbeat) {
		struct send_batch *batch = &batches[outlet_of(heartbeat)];

		if (!is_periodic(heartbeat) || now < earlier(heartbeat->earliest, heartbeat->due))
			continue;
		note_lateness(heartbeats, heartbeat->due, now);
		if (!check_lease(heartbeats, heartbeat))
			continue;
		heartbeats->rescues += sender->is_standby;
		batch->members[batch->count++] = heartbeat;
		if (batch->count == BATCH_MAX)
			send_batch(heartbeats, batch, draw);
	}
	for (int outlet = 0; outlet < OUTLET_COUNT; outlet++)
		send_batch(heartbeats, &batches[outlet], draw);
}

static void sleep_until(struct sender *sender, nsec_t when)
{
	struct timespec time = {.tv_sec = when / SEC_NS, .tv_nsec = when % SEC_NS};

	if (when == NEVER)
		sem_wait(&sender->wake);
	else
		sem_clockwait(&sender->wake, CLOCK_MONOTONIC, &time);
	while (!sem_trywait(&sender->wake))
		continue;
}

/* When to look again. While the main loop hangs nothing is sent, and its return wakes us. */
static nsec_t serve(struct sender *sender)
{
	nsec_t now = loop_now(), next = next_round(sender);

	if (now >= sender->heartbeats->loop_trusted_until)
		return NEVER;
	if (now < next)
		return next;
	send_round(sender, now);
	return next_round(sender);
}

static void *sender_main(void *argument)
{
	struct sender *sender = argument;

	prctl(PR_SET_NAME, sender->is_standby ? "bfd-standby" : "bfd-sender");
	prctl(PR_SET_TIMERSLACK, 1);
	privilege_drop(PRIVILEGE_NONE);
	for (;;) {
		pthread_mutex_lock(&sender->lock);

		bool closing = sender->heartbeats->closing;
		nsec_t next = serve(sender);

		pthread_mutex_unlock(&sender->lock);
		if (closing)
			return NULL;
		sleep_until(sender, next);
	}
}

void heartbeats_lock(struct heartbeats *heartbeats)
{
	for (int i = 0; i < heartbeats->sender_count; i++)
		pthread_mutex_lock(&heartbeats->senders[i].lock);
}

void heartbeats_unlock(struct heartbeats *heartbeats)
{
	for (int i = 0; i < heartbeats->sender_count; i++)
		pthread_mutex_unlock(&heartbeats->senders[i].lock);
}

void heartbeats_wake(struct heartbeats *heartbeats)
{
	for (int i = 0; i < heartbeats->sender_count; i++)
		sem_post(&heartbeats->senders[i].wake);
}

void heartbeat_send_now(struct heartbeats *heartbeats, struct heartbeat *heartbeat)
{
	struct send_batch batch = {.members = {heartbeat}, .count = 1};

	if (!heartbeats->sender_count || heartbeat->paused || !check_lease(heartbeats, heartbeat))
		return;
	send_batch(heartbeats, &batch, random_next(&heartbeats->router->random));
	heartbeats_wake(heartbeats);
}

/* Deals the CPUs that we may use to the senders, and says how many senders got any. */
static int deal_cpus(cpu_set_t hands[SENDERS_MAX])
{
	cpu_set_t allowed;
	int dealt = 0;

	memset(hands, 0, SENDERS_MAX * sizeof(*hands));
	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		return 1;
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (CPU_ISSET(cpu, &allowed))
			CPU_SET(cpu, &hands[dealt++ % SENDERS_MAX]);
	}
	return dealt < SENDERS_MAX ? 1 : SENDERS_MAX;
}

/* The thread takes no signals, and lends its priority to a main thread that holds its lock. */
static int start_sender(struct sender *sender)
{
	pthread_mutexattr_t inherit;
	pthread_attr_t attributes;
	sigset_t signals;

	pthread_mutexattr_init(&inherit);
	pthread_mutexattr_setprotocol(&inherit, PTHREAD_PRIO_INHERIT);
	if (pthread_mutex_init(&sender->lock, &inherit))
		pthread_mutex_init(&sender->lock, NULL);
	sem_init(&sender->wake, 0, 0);
	sigfillset(&signals);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	pthread_attr_setsigmask_np(&attributes, &signals);

	int error = pthread_create(&sender->thread, &attributes, sender_main, sender);

	pthread_attr_destroy(&attributes);
	return error;
}

static void raise_priority(struct heartbeats *heartbeats)
{
	struct sched_param wanted = {.sched_priority =
					     heartbeats->router->config->realtime_priority};
	int error = 0;

	if (!wanted.sched_priority)
		return;
	for (int i = 0; i < heartbeats->sender_count && !error; i++)
		error = pthread_setschedparam(heartbeats->senders[i].thread, SCHED_FIFO, &wanted);
	heartbeats->realtime = !error;
	if (error)
		log_warning("no real-time priority for BFD (%s), so a busy host may cause false "
			    "takeovers: grant CAP_SYS_NICE and real-time CPU time, or lengthen the "
			    "BFD interval",
			    strerror(error));
}

bool heartbeats_start_senders(struct heartbeats *heartbeats)
{
	cpu_set_t hands[SENDERS_MAX];
	int count = deal_cpus(hands);

	for (int i = 0; i < count; i++) {
		struct sender *sender = &heartbeats->senders[i];

		*sender = (struct sender){
			.heartbeats = heartbeats, .random = loop_now(), .is_standby = i > 0};

		int error = start_sender(sender);

		if (error) {
			log_error("cannot start a thread for BFD: %s", strerror(error));
			return false;
		}
		heartbeats->sender_count++;
		if (count > 1)
			pthread_setaffinity_np(sender->thread, sizeof(hands[i]), &hands[i]);
	}
	raise_priority(heartbeats);
	return true;
}

void heartbeats_stop_senders(struct heartbeats *heartbeats)
{
	heartbeats_lock(heartbeats);
	heartbeats->closing = true;
	heartbeats_unlock(heartbeats);
	heartbeats_wake(heartbeats);
	for (int i = 0; i < heartbeats->sender_count; i++)
		pthread_join(heartbeats->senders[i].thread, NULL);
}
