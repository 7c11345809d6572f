// Without a config of its own, vitest would use that of the repository around this folder.
export default {};
