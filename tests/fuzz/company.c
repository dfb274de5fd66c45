#include "fuzz/company.h"

#include "support/bsr.h"
#include "support/hosts.h"

#define DOWNSTREAM_HOST 30
#define MEMBER_HOST 100

struct company company_create(const struct subject *subject, unsigned variant)
{
	struct vnet_router *peer = subject_router(subject->net, variant);
	struct vnet_router *below = subject_router(subject->net, 3);
	struct vnet_router *above = subject_router(subject->net, 3);
	struct vnet_segment *far = vnet_segment(subject->net);

	vnet_connect(peer, "lan", subject->segments[STEP_LAN], PEER_HOST);
	subject_route(vnet_connect(peer, "up", subject->segments[STEP_UPLINK], PEER_HOST),
		      GATEWAY_HOST);
	vnet_connect(below, "lan", far, 1);
	subject_route(vnet_connect(below, "up", subject->segments[STEP_LAN], DOWNSTREAM_HOST),
		      SUBJECT_HOST);
	vnet_connect(above, "lan", subject->segments[STEP_UPLINK], GATEWAY_HOST);
	vnet_start(peer);
	vnet_start(below);
	vnet_start(above);
	vnet_run(subject->net, 3 * SEC_NS);
	return (struct company){
		.subject = subject,
		.host = vnet_station(subject->segments[STEP_LAN], MEMBER_HOST, NULL, NULL),
		.far_host = vnet_station(far, MEMBER_HOST, NULL, NULL),
	};
}

static void send_pim(struct vnet_segment *segment, struct writer *writer, struct addr from,
		     struct addr to)
{
	struct packet packet = pim_finish(writer, &from, &to);

	vnet_inject(segment, &packet);
	writer->length = 0;
}

/* What only a BSR or an RP would send. */
static void send_from_core(const struct subject *subject, enum family family)
{
	struct vnet_segment *uplink = subject->segments[STEP_UPLINK];
	struct addr rp = vnet_remote(family, RP_NUMBER), group = vnet_group(family, 1);
	struct addr local = vnet_address(subject->segments[STEP_LAN], family, MEMBER_HOST);
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	pim_write_header(&writer, PIM_REGISTER_STOP, 0);
	pim_write_masked(&writer, &group, 0);
	pim_write_unicast(&writer, &local);
	send_pim(uplink, &writer, rp, vnet_address(uplink, family, SUBJECT_HOST));
	bootstrap_write(&writer, &(struct bootstrap){.hash_mask_length = 30, .bsr = rp}, 0);
	bootstrap_write_range(&writer, &(struct bootstrap_range){.groups.prefix = {group, 16},
								 .rp_count = 2,
								 .fragment_count = 2});
	for (uint32_t number = 2; number <= 3; number++)
		bootstrap_write_rp(&writer,
				   &(struct bootstrap_rp){vnet_remote(family, number), 150, 0});
	send_pim(uplink, &writer, vnet_link_address(uplink, family, GATEWAY_HOST),
		 addr_all_pim_routers(family));
}

void company_join(const struct company *company, enum family family)
{
	const struct subject *subject = company->subject;
	struct vnet_segment *lan = subject->segments[STEP_LAN];
	struct addr group = vnet_group(family, 1), channel = vnet_ssm_group(family, 1);
	struct addr sources[] = {vnet_remote(family, 5), vnet_remote(family, 200)};
	struct addr local = vnet_address(lan, family, MEMBER_HOST), other = vnet_group(family, 2);

	vnet_send_record(company->host, RECORD_ALLOW, &channel, sources, 2);
	vnet_send_record(company->host, RECORD_TO_EXCLUDE, &group, sources + 1, 1);
	vnet_send_old_report(company->host, GMP_V2, &other, false);
	vnet_send_record(company->far_host, RECORD_ALLOW, &channel, sources, 1);
	vnet_send_record(company->far_host, RECORD_TO_EXCLUDE, &group, sources + 1, 1);
	vnet_run(subject->net, SEC_NS);
	vnet_inject_data(subject->segments[STEP_UPLINK], sources, &group);
	vnet_inject_data(subject->segments[STEP_UPLINK], sources, &channel);
	for (int i = 0; i < 2; i++) {
		vnet_inject_data(lan, &local, &group);
		vnet_run(subject->net, 100 * MSEC);
	}
	send_from_core(subject, family);
	vnet_run(subject->net, MSEC);
}

void company_leave(const struct company *company, enum family family)
{
	const struct subject *subject = company->subject;
	struct addr group = vnet_group(family, 1), channel = vnet_ssm_group(family, 1);
	struct addr source = vnet_remote(family, 5);

	vnet_send_query(vnet_station(subject->segments[STEP_PROXY], GATEWAY_HOST, NULL, NULL),
			family, GMP_V3, &(struct gmp_query){.group = channel});
	vnet_send_record(company->host, RECORD_BLOCK, &channel, &source, 1);
	vnet_send_record(company->far_host, RECORD_TO_INCLUDE, &group, NULL, 0);
	vnet_run(subject->net, 3 * SEC_NS);
}
