/*
 * Packets of every kind into a live router: IP, each PIM message, IGMP, MLD, BFD and data. Whatever
 * it hears, all that it sends must parse, and it must end with no timer and no memory left.
 */
#include <string.h>

#include "fuzz/fuzz.h"
#include "fuzz/subject.h"
#include "wire/bootstrap.h"
#include "wire/gmp.h"
#include "wire/join_prune.h"

#define STEPS_MAX 128
#define SCRIPT_TIME_MAX (600 * SEC_NS)

static void check_pim(const struct packet *packet)
{
	struct pim_message message;
	struct join_prune join_prune;
	struct bootstrap bootstrap;
	struct hello hello;

	require(pim_parse(packet, &message) == PIM_HEADER_OK);
	if (message.type == PIM_HELLO)
		require(hello_parse(&message, &hello));
	else if (message.type == PIM_JOIN_PRUNE)
		require(join_prune_parse(&message, &join_prune));
	else if (message.type == PIM_BOOTSTRAP)
		require(bootstrap_parse(message.body, packet_family(packet), &bootstrap));
}

static void check_sent(struct vnet *net)
{
	for (size_t i = 0; i < net->log_count; i++) {
		const struct packet *packet = &net->log[i].packet;
		struct gmp_message message;

		if (vnet_kind_of(packet) == VNET_DATA)
			continue;
		require(addr_family(&packet->source) == packet_family(packet));
		if (packet->protocol == PROTOCOL_PIM)
			check_pim(packet);
		else if (vnet_kind_of(packet) == VNET_TOO_BIG)
			require(!packet_checksum(packet));
		else if (packet->protocol != PROTOCOL_UDP)
			require(gmp_parse(packet, &message) == GMP_OK);
	}
}

/* From a buffer of its exact size, so that reading past the end is caught. */
static void deliver(struct vnet_port *port, const struct step *step)
{
	uint8_t *bytes = malloc(step->length);

	require(bytes);
	memcpy(bytes, step->bytes, step->length);
	vnet_inject_bytes(port, bytes, step->length);
	free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader script = {.next = data, .left = size};
	uint8_t choice = reader_u8(&script);
	struct subject subject = subject_create(choice);
	struct step step;

	if (choice % SUBJECT_VARIANTS == 2)
		subject.router->path_mtu = 60; /* so that small packets are too big to register */
	if (!getenv("VNET_LOG"))
		check_logs();
	for (int i = 0; i < STEPS_MAX && !script.failed && script_next(&script, &step); i++) {
		bool has_time = vnet_now(subject.net) - VNET_EPOCH < SCRIPT_TIME_MAX;

		vnet_run(subject.net, has_time ? step.wait : 0);
		deliver(subject.ports[step.port], &step);
	}
	vnet_run(subject.net, 100 * MSEC);
	if (choice & 0x80) {
		vnet_stop(subject.router, STOP_UPGRADE);
		vnet_start(subject.router);
		vnet_run(subject.net, 2 * SEC_NS);
	}
	vnet_stop(subject.router, STOP_LEAVING);
	check_sent(subject.net);
	vnet_destroy(subject.net);
	return 0;
}
