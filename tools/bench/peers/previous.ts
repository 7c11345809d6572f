import { importRelease, pastReleases } from "../../../test/support/past-releases.js";
import { peerOver } from "./over-library.js";

const release = pastReleases[pastReleases.length - 1];

export const { serve, connect } = peerOver(await importRelease(release), await importRelease(release, "./node"));
