#include "datapath/record_sender.h"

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

struct record_sender {
	const struct pimlatch_bpf *bpf;
	struct ring_buffer *calls;
	int ending; /* an eventfd */
	pthread_t thread;
	cpu_set_t allowed;
	int cpu;
};

void record_sender_serve_link(const struct pimlatch_bpf *bpf, uint32_t slot, enum family family)
{
	for (int i = 0; i < RUNS_PER_CALL; i++) {
		if (!datapath_run_on_frame(bpf->progs.carry_records, family, slot))
			break;
	}
}

/* To the program that forwards, it is an empty packet of the flow. */
void record_sender_serve_flow(const struct pimlatch_bpf *bpf, const struct flow_key *flow)
{
	uint8_t frame[ETHERNET_HEADER_SIZE + IPV6_HEADER_SIZE + UDP_HEADER_SIZE] = {0};
	struct writer writer = {.start = frame, .capacity = sizeof(frame)};
	struct __sk_buff context = {.ingress_ifindex = RECORD_SENDER_IFINDEX};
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
static void follow_packets(struct record_sender *sender, int cpu)
{
	cpu_set_t only;

	if (cpu == sender->cpu || !CPU_ISSET(cpu, &sender->allowed))
		return;
	CPU_ZERO(&only);
	CPU_SET(cpu, &only);
	sched_setaffinity(0, sizeof(only), &only);
	sender->cpu = cpu;
}

static int on_replay_call(void *context, void *data, size_t size UNUSED)
{
	struct record_sender *sender = context;
	const struct replay_call *call = data;

	follow_packets(sender, call->cpu);
	record_sender_serve_link(sender->bpf, call->slot, call->family);
	return 0;
}

static int on_merge_call(void *context, void *data, size_t size UNUSED)
{
	struct record_sender *sender = context;
	const struct merge_call *call = data;

	follow_packets(sender, call->cpu);
	record_sender_serve_flow(sender->bpf, &call->flow);
	return 0;
}

static void *serve(void *context)
{
	struct record_sender *sender = context;
	struct pollfd files[] = {{bpf_map__fd(sender->bpf->maps.replay_calls), POLLIN, 0},
				 {sender->ending, POLLIN, 0},
				 {bpf_map__fd(sender->bpf->maps.merge_calls), POLLIN, 0}};

	privilege_drop(PRIVILEGE_NONE);
	sched_getaffinity(0, sizeof(sender->allowed), &sender->allowed);
	while (!files[1].revents) {
		poll(files, ARRAY_SIZE(files), -1);
		ring_buffer__consume(sender->calls);
	}
	return NULL;
}

static int start(struct record_sender *sender, int priority)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int error = pthread_create(&sender->thread, NULL, serve, sender);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error)
		return error;
	pthread_setname_np(sender->thread, "records");
	/* Where this fails it does so for the heartbeats too, which warn of it. */
	if (priority)
		pthread_setschedparam(sender->thread, SCHED_FIFO, &(struct sched_param){priority});
	return 0;
}

static void release(struct record_sender *sender)
{
	ring_buffer__free(sender->calls);
	if (sender->ending >= 0)
		close(sender->ending);
	free(sender);
}

struct record_sender *record_sender_open(const struct pimlatch_bpf *bpf, int priority)
{
	struct record_sender *sender = xcalloc(1, sizeof(*sender));

	*sender = (struct record_sender){.bpf = bpf, .ending = eventfd(0, EFD_CLOEXEC), .cpu = -1};
	if (sender->ending >= 0)
		sender->calls = ring_buffer__new(bpf_map__fd(bpf->maps.replay_calls),
						 on_replay_call, sender, NULL);

	int error = sender->calls
			    ? -ring_buffer__add(sender->calls, bpf_map__fd(bpf->maps.merge_calls),
						on_merge_call, sender)
			    : errno;

	if (!error)
		error = start(sender, priority);
	if (!error)
		return sender;
	release(sender);
	errno = error;
	return NULL;
}

void record_sender_close(struct record_sender *sender)
{
	if (!sender)
		return;
	eventfd_write(sender->ending, 1);
	pthread_join(sender->thread, NULL);
	release(sender);
}
