#include "datapath/replay_thread.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/memory.h"
#include "datapath/internal.h"
#include "linux/privilege.h"

/* Then other links have their turn. The kernel calls again for the rest. */
#define RUNS_PER_CALL 64

struct replay_thread {
	const struct pimlatch_bpf *bpf;
	struct ring_buffer *calls;
	int ending; /* an eventfd */
	pthread_t thread;
	cpu_set_t allowed;
	int cpu;
};

void replay_carry(const struct pimlatch_bpf *bpf, uint32_t slot, enum family family)
{
	for (int i = 0; i < RUNS_PER_CALL; i++) {
		if (!datapath_run_on_frame(bpf->progs.carry_records, family, slot))
			break;
	}
}

/* To the program that forwards, it is an empty packet of the flow. */
void merge_carry(const struct pimlatch_bpf *bpf, const struct flow_key *flow)
{
	uint8_t frame[ETHERNET_HEADER_SIZE + IPV6_HEADER_SIZE + UDP_HEADER_SIZE] = {0};
	struct writer writer = {.start = frame, .capacity = sizeof(frame)};
	struct __sk_buff context = {.ingress_ifindex = CARRIER_IFINDEX};
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = sizeof(frame),
		    .ctx_in = &context, .ctx_size_in = sizeof(context));
	uint8_t macs[ETHERNET_HEADER_SIZE - 2] = {0};

	packet_group_mac(&flow->group, macs);
	writer_bytes(&writer, macs, sizeof(macs));
	writer_u16(&writer, addr_family(&flow->group) == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER
								     : ETHERTYPE_IPV6_NUMBER);
	packet_write(&writer,
		     &(struct packet){flow->source, flow->group, PROTOCOL_UDP, .payload = macs});
	bpf_prog_test_run_opts(bpf_program__fd(bpf->progs.pimlatch_tc), &run);
}

/* Each CPU may have a transmit queue of its own, and records must not pass each other in those. */
static void follow_packets(struct replay_thread *thread, int cpu)
{
	cpu_set_t only;

	if (cpu == thread->cpu || !CPU_ISSET(cpu, &thread->allowed))
		return;
	CPU_ZERO(&only);
	CPU_SET(cpu, &only);
	sched_setaffinity(0, sizeof(only), &only);
	thread->cpu = cpu;
}

static int on_call(void *context, void *data, size_t size UNUSED)
{
	struct replay_thread *thread = context;
	const struct replay_call *call = data;

	follow_packets(thread, call->cpu);
	replay_carry(thread->bpf, call->slot, call->family);
	return 0;
}

static int on_merge_call(void *context, void *data, size_t size UNUSED)
{
	struct replay_thread *thread = context;
	const struct merge_call *call = data;

	follow_packets(thread, call->cpu);
	merge_carry(thread->bpf, &call->flow);
	return 0;
}

static void *serve(void *context)
{
	struct replay_thread *thread = context;
	struct pollfd files[] = {{bpf_map__fd(thread->bpf->maps.replay_calls), POLLIN, 0},
				 {thread->ending, POLLIN, 0},
				 {bpf_map__fd(thread->bpf->maps.merge_calls), POLLIN, 0}};

	privilege_drop(PRIVILEGE_NONE);
	sched_getaffinity(0, sizeof(thread->allowed), &thread->allowed);
	while (!files[1].revents) {
		poll(files, ARRAY_SIZE(files), -1);
		ring_buffer__consume(thread->calls);
	}
	return NULL;
}

static int start(struct replay_thread *thread, int priority)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int error = pthread_create(&thread->thread, NULL, serve, thread);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error)
		return error;
	pthread_setname_np(thread->thread, "replay");
	/* Where this fails it does so for the heartbeats too, which warn of it. */
	if (priority)
		pthread_setschedparam(thread->thread, SCHED_FIFO, &(struct sched_param){priority});
	return 0;
}

static void release(struct replay_thread *thread)
{
	ring_buffer__free(thread->calls);
	if (thread->ending >= 0)
		close(thread->ending);
	free(thread);
}

struct replay_thread *replay_thread_open(const struct pimlatch_bpf *bpf, int priority)
{
	struct replay_thread *thread = xcalloc(1, sizeof(*thread));

	*thread = (struct replay_thread){.bpf = bpf, .ending = eventfd(0, EFD_CLOEXEC), .cpu = -1};
	if (thread->ending >= 0)
		thread->calls = ring_buffer__new(bpf_map__fd(bpf->maps.replay_calls), on_call,
						 thread, NULL);

	int error = thread->calls
			    ? -ring_buffer__add(thread->calls, bpf_map__fd(bpf->maps.merge_calls),
						on_merge_call, thread)
			    : errno;

	if (!error)
		error = start(thread, priority);
	if (!error)
		return thread;
	release(thread);
	errno = error;
	return NULL;
}

void replay_thread_close(struct replay_thread *thread)
{
	eventfd_write(thread->ending, 1);
	pthread_join(thread->thread, NULL);
	release(thread);
}
