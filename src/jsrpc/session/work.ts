import { Activity } from "../externals/context.js";

/** An Activity that can be given up on, which ends every wait for it: application code may never finish. */
export class Work extends Activity {
  #running = 0;
  #abandoned = false;

  get isBusy(): boolean {
    return this.#running > 0;
  }

  override begin(): void {
    if (this.#abandoned) return;
    this.#running++;
    super.begin();
  }

  override end(): void {
    if (this.#abandoned) return;
    this.#running--;
    super.end();
  }

  abandon(): void {
    while (this.#running > 0) this.end();
    this.#abandoned = true;
  }
}
