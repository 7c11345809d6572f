// workerd against itself: what passes here is workerd's behaviour, and not our reading of it.
import { current, oldestFlags, releases } from "../support/releases.js";
import { describePairing, over } from "./pairing.js";
import { workerdEnd } from "./workerd-end.js";

for (const release of releases) {
  describePairing(`workerd → workerd (${release.name})`, over(workerdEnd(release), workerdEnd(release)), {
    systemOnly: release !== current,
  });
}

const [newest, oldest] = [workerdEnd(current), workerdEnd(current, oldestFlags)];
describePairing("workerd → workerd (current, old flags)", over(oldest, oldest), { systemOnly: true });
describePairing("workerd → workerd (current, old flags → new)", over(oldest, newest), { systemOnly: true });
describePairing("workerd → workerd (current, new flags → old)", over(newest, oldest), { systemOnly: true });
