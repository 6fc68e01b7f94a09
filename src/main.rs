fn main() -> std::process::ExitCode {
    vkflinger::main()
}
