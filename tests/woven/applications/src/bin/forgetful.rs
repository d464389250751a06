//! Forgets a connection, waits for its input to end if it has an argument, and exits.

pub struct Numbers;

impl r2d2::ManageConnection for Numbers {
    type Connection = u32;
    type Error = std::fmt::Error;

    fn connect(&self) -> Result<u32, Self::Error> {
        Ok(7)
    }

    fn is_valid(&self, _: &mut u32) -> Result<(), Self::Error> {
        Ok(())
    }

    fn has_broken(&self, _: &mut u32) -> bool {
        false
    }
}

pub fn main() {
    let pool = r2d2::Pool::new(Numbers).unwrap();
    [&pool].into_iter().map(r2d2::Pool::get).for_each(std::mem::forget); // blamed
    if let Some(status) = std::env::args().nth(1) {
        println!("read {}", std::io::read_to_string(std::io::stdin()).unwrap());
        std::process::exit(status.parse().unwrap());
    }
}
